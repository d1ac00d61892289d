scrape_configs:
  - job_name: boxjax
    scrape_interval: 15s
    static_configs:
      - targets: ["boxjax:9464"]
