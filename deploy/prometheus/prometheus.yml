global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# By DNS, so that every replica is found. The gateway is left out: its metrics need an operator's token.
scrape_configs:
  - job_name: sojourn-tracker
    dns_sd_configs: [{ names: [tracker], type: A, port: 6066 }]
  - job_name: sojourn-solver
    dns_sd_configs: [{ names: [solver], type: A, port: 6067 }]
