# kubectl apply -k deploy/kubernetes. Set the image and the broker here, and the broker and Prometheus in scaling.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [tracker.yaml, solver.yaml, scaling.yaml]
images:
  - { name: sojourn, newName: registry.example.org/sojourn, newTag: 0.1.0 }
configMapGenerator:
  - name: sojourn
    literals:
      - SOJOURN_BROKER=kafka.kafka.svc.cluster.local:9092
      - SOJOURN_PARTITIONS=8
      - SOJOURN_REPLICATION=3
      - SOJOURN_HOST=0.0.0.0
      - SOJOURN_LOG_FORMAT=json
