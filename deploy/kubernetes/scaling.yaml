# Needs KEDA, which reads the lag from the broker. Workers beyond the number of partitions would be idle.
# A tracker must always run, because it sends the ticks that close quiet phones' days and expire old fixes.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: sojourn-tracker
spec:
  scaleTargetRef: { kind: StatefulSet, name: sojourn-tracker }
  minReplicaCount: 1
  maxReplicaCount: 8
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: kafka:9092
        consumerGroup: sojourn.tracker
        topic: sojourn.track-points
        lagThreshold: "500000"
        offsetResetPolicy: earliest
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: sojourn-solver
spec:
  scaleTargetRef: { kind: StatefulSet, name: sojourn-solver }
  minReplicaCount: 1
  maxReplicaCount: 8
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: kafka:9092
        consumerGroup: sojourn.solver
        topic: sojourn.day-sessions
        lagThreshold: "20000"
        offsetResetPolicy: earliest
