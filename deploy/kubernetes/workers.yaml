# Needs the Secret "streamproc", with the keys database and web-token: see docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: streamproc
  labels:
    app.kubernetes.io/name: streamproc
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: streamproc
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamproc
    spec:
      # The links would be STREAMPROC_* variables, which is where settings come from.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Time for the last checkpoint.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamproc
      containers:
        - name: worker
          # Build deploy/Dockerfile, push it to your registry, and name it here.
          image: registry.example.com/streamproc:0.3.0
          args: [worker, --config, /etc/streamproc/streamproc.toml]
          env:
            - name: STREAMPROC_DATABASE
              valueFrom:
                secretKeyRef: {name: streamproc, key: database}
            - name: STREAMPROC_WEB_TOKEN
              valueFrom:
                secretKeyRef: {name: streamproc, key: web-token}
            - name: STREAMPROC_SECURITY__PASSWORD
              valueFrom:
                secretKeyRef: {name: streamproc, key: kafka-password, optional: true}
          ports:
            - name: http
              containerPort: 6066
          # On another CPU model than the image was built on, the first start compiles again.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 3
          # Slow to fail: a rebalance makes every worker unready at once, usually for seconds.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 12
          # `streamproc size` gives the least limit for the sketches of settings.yaml.
          resources:
            requests: {cpu: 500m, memory: 768Mi}
            limits: {memory: 768Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/streamproc, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: settings
          configMap: {name: streamproc}
        # A worker keeps its checkpoints' old panes here, to have them out of memory.
        - name: tmp
          emptyDir: {sizeLimit: 8Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamproc
  labels:
    app.kubernetes.io/name: streamproc
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamproc
