"""The runtime on Kafka. Only `faust_app` and `faust_driver` import Faust."""
