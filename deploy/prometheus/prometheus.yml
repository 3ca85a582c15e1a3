# Make the token with: icn-manager credentials issue credentials --role viewer prometheus
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # List every manager of a group. Only the leader has the network's figures.
  - job_name: icn-manager
    scheme: https
    tls_config: {ca_file: credentials/ca.pem}
    authorization: {credentials_file: credentials/prometheus.token}
    static_configs:
      - targets: ["manager.example.net:7451"]

  - job_name: icn-agent
    static_configs:
      - targets: ["edge1.example.net:7452"]
