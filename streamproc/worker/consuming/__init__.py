"""The inner Faust app, and the agents that take its records.

The app has an agent and a table for each token topic, and its group shares out the query partitions
too. It departs from a plain Faust app in these ways:

- An agent or a table takes a whole fetch as one event, and compiled code decodes it into arrays.
  Faust makes several tasks for each event, which holds it to about 10,000 a second.
- A fetch waits longer while a partition that is behind gets nothing. Before Kafka 3.8, a read from
  tiered storage is cancelled when the wait is over.
- Beyond 128 partitions, fetches are planned less often and wait up to twice as long. A request
  costs in step with the partitions, even idle ones.
- A fetch carries the range of offsets that it covers. Faust drops batches around a rebalance, and
  the range shows whether offsets were dropped or never held a record, as after compaction.
- The consumer reads committed records, sends no acks, and seeks from checkpoints. Faust would count
  aborted records, and resume from the committed offset.
- Each rebalance reads the changelog from its start. Faust would resume at its last offset, even in
  a changelog that has been made anew.
- The assignor is our own, and also names the leader. Faust's refuses a changelog whose partition
  count differs from its topic's.
- confluent-kafka produces everything. Faust's producer ends the app at a failed send, and makes a
  deleted topic again.
- The query agent has a connection and a thread of its own. A request would otherwise wait behind
  megabytes of tokens in the same response.
- Timers and HTTP run outside the app, so they go on during recovery, and while a failed app is
  replaced.
"""
