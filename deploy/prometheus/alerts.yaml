# Every worker reports the whole sketch, so metrics with a sketch label are joined by max.
# A sum would count them once for each worker.
groups:
  - name: streamproc
    rules:
      - alert: StreamprocDown
        expr: absent(streamproc_workers)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is being scraped. Check the workers and Prometheus's bearer token.

      - alert: StreamprocViewStale
        expr: max by (job, sketch) (streamproc_view_age_seconds) > 60
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Answers for {{ $labels.sketch }} are over a minute old. Check the database.

      # Not increase(): records are lost while no worker runs, so the series may be a new one.
      - alert: StreamprocRecordsLost
        expr: >
          max by (job, sketch) (streamproc_lost_records_total) > 0
          unless max by (job, sketch) (streamproc_lost_records_total)
          <= max by (job, sketch) (max_over_time(streamproc_lost_records_total[1d] offset 30m))
        labels: {severity: critical}
        annotations:
          summary: Retention removed unread records of {{ $labels.sketch }}. Its counts are too low.

      - alert: StreamprocFallingBehind
        expr: >
          max by (job, sketch) (streamproc_lag_records)
          > 100000 + max by (job, sketch) (streamproc_lag_records offset 10m)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The lag of {{ $labels.sketch }} keeps growing. Add workers or partitions.

      - alert: StreamprocStalled
        expr: >
          max by (job, sketch) (min_over_time(streamproc_lag_records[5m])) > 0
          and max by (job, sketch) (increase(streamproc_records_total[5m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Records wait for {{ $labels.sketch }} and none is read. Check /api/status.

      - alert: StreamprocDeadLetters
        expr: >
          max by (job, sketch) (rate(streamproc_dead_letters_total[10m]))
          > 0.01 * max by (job, sketch) (rate(streamproc_records_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the records of {{ $labels.sketch }} are unreadable.

      - alert: StreamprocProblem
        expr: >
          max by (job, sketch) (streamproc_sketch_problems) > 0
          or max by (job, instance) (streamproc_worker_problems) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: /api/status lists a problem for {{ $labels.sketch }}{{ $labels.instance }}.

      - alert: StreamprocSlowQueries
        expr: >
          histogram_quantile(0.99,
            sum by (job, le) (rate(streamproc_query_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than one query in a hundred takes over a second.

      - alert: StreamprocIntervalsTooNarrow
        expr: >
          max by (job, sketch) (streamproc_audit_coverage_ratio{estimator="nggp"}) < 0.88
          and max by (job, sketch) (streamproc_audit_sample_tokens) >= 100
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The 95% intervals of {{ $labels.sketch }} miss too often. Give it more memory.

      - alert: StreamprocTailChanged
        expr: >
          abs(max by (job, sketch) (streamproc_sigma{estimator="nggp"})
            - max by (job, sketch) (streamproc_sigma{estimator="nggp"} offset 1h)) > 0.1
        for: 10m
        labels: {severity: info}
        annotations:
          summary: The tail exponent of {{ $labels.sketch }} moved by over 0.1 in an hour.
