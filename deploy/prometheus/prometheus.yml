global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: modeshift
    authorization:
      credentials_file: /run/secrets/modeshift_read_key
    # api:8000 and learner:8000, by DNS: each replica behind a name must be a target of its own.
    dns_sd_configs:
      - names: [api, learner]
        type: A
        port: 8000
        refresh_interval: 15s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: role
