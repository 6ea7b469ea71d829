# Needs KEDA. It runs in a namespace of its own, so every address here is a full name.
# A stage grows when either trigger asks for it:
#  - the age of its oldest record, which does not depend on how many fixes a record holds;
#  - its count of records, read from the broker, which still works when Prometheus does not.
# Workers beyond the number of partitions would be idle. A tracker must always run, because it sends the ticks that
# close quiet phones' days and expire old fixes.
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: sojourn-kafka
spec:
  # For a user with the `lag` role of `sojourn topics plan`. Keep the lines that your brokers need. For OAuth add
  # oauthTokenEndpointUri and scopes; for a client certificate, cert and key.
  secretTargetRef:
    - { parameter: sasl, name: sojourn-keda, key: sasl } # none, plaintext, scram_sha256, scram_sha512 or oauthbearer
    - { parameter: username, name: sojourn-keda, key: username }
    - { parameter: password, name: sojourn-keda, key: password }
    - { parameter: tls, name: sojourn-keda, key: tls } # enable or disable
    - { parameter: ca, name: sojourn-keda, key: ca }
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: sojourn-tracker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: StatefulSet, name: sojourn-tracker }
  minReplicaCount: 1
  maxReplicaCount: 8
  advanced:
    horizontalPodAutoscalerConfig:
      behavior: # a new worker first reads its state, and the lag rises meanwhile
        scaleUp: { stabilizationWindowSeconds: 120, policies: [{ type: Percent, value: 100, periodSeconds: 300 }] }
        scaleDown: { stabilizationWindowSeconds: 1800, policies: [{ type: Pods, value: 1, periodSeconds: 600 }] }
  triggers:
    - type: prometheus
      metricType: Value # an age is not shared out among the pods
      metadata:
        serverAddress: http://prometheus.monitoring.svc.cluster.local:9090
        query: max(sojourn_lag_seconds{stage="tracker"})
        threshold: "60"
        ignoreNullValues: "false"
    - type: kafka
      authenticationRef: { name: sojourn-kafka }
      metadata:
        bootstrapServers: kafka.kafka.svc.cluster.local:9092
        version: 2.8.0 # KEDA's default is 1.0.0, and Kafka 4 serves clients from 2.1 on
        consumerGroup: sojourn.tracker
        topic: sojourn.track-points
        lagThreshold: "50000"
        offsetResetPolicy: earliest
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: sojourn-solver
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: StatefulSet, name: sojourn-solver }
  minReplicaCount: 1
  maxReplicaCount: 8
  advanced:
    horizontalPodAutoscalerConfig:
      behavior: # a new worker first reads its state, and the lag rises meanwhile
        scaleUp: { stabilizationWindowSeconds: 120, policies: [{ type: Percent, value: 100, periodSeconds: 300 }] }
        scaleDown: { stabilizationWindowSeconds: 1800, policies: [{ type: Pods, value: 1, periodSeconds: 600 }] }
  triggers:
    - type: prometheus
      metricType: Value # an age is not shared out among the pods
      metadata:
        serverAddress: http://prometheus.monitoring.svc.cluster.local:9090
        query: max(sojourn_lag_seconds{stage="solver"})
        threshold: "60"
        ignoreNullValues: "false"
    - type: kafka
      authenticationRef: { name: sojourn-kafka }
      metadata:
        bootstrapServers: kafka.kafka.svc.cluster.local:9092
        version: 2.8.0 # KEDA's default is 1.0.0, and Kafka 4 serves clients from 2.1 on
        consumerGroup: sojourn.solver
        topic: sojourn.day-sessions
        lagThreshold: "20000"
        offsetResetPolicy: earliest
