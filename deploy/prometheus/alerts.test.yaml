rule_files: [alerts.yaml]
tests:
  - name: each alert fires for the sick daemon and none for the sound one
    interval: 1m
    input_series:
      - { series: 'up{job="samlmd", instance="sick"}', values: 0x70 }
      - { series: 'up{job="samlmd", instance="sound"}', values: 1x70 }
      - { series: 'samlmd_ready{instance="sick"}', values: 0x70 }
      - { series: 'samlmd_ready{instance="sound"}', values: 1x70 }
      - { series: 'samlmd_feed_up{instance="sick"}', values: 0x70 }
      - { series: 'samlmd_feed_up{instance="sound"}', values: 1x40 0x30 }
      - { series: 'samlmd_feed_expiry_seconds{instance="sick"}', values: 90000-60x70 }
      - { series: 'samlmd_feed_expiry_seconds{instance="sound"}', values: 900000-60x70 }
      - { series: 'samlmd_reloads_total{instance="sick", outcome="failed"}', values: _x60 1x10 }
      - { series: 'samlmd_reloads_total{instance="sound", outcome="failed"}', values: 1x70 }
      - { series: 'samlmd_dns_lookups_total{instance="sick", dnssec="bogus"}', values: 0+9x70 }
      - { series: 'samlmd_dns_lookups_total{instance="sound", dnssec="bogus"}', values: 0+1x70 }
      - { series: 'samlmd_dns_lookups_total{instance="sound", dnssec="secure"}', values: 0+9x70 }
      - { series: 'samlmd_lookups_total{instance="sick", code="bad-signature"}', values: 0+1x70 }
      - { series: 'samlmd_lookups_total{instance="sick", code="overloaded"}', values: 0+1x70 }
      - { series: 'samlmd_lookups_total{instance="sound", code="not-found"}', values: 0+9x70 }
      - { series: 'samlmd_store_errors_total{instance="sick"}', values: 0+1x70 }
      - { series: 'samlmd_store_errors_total{instance="sound"}', values: 3x70 }
    promql_expr_test:
      - expr: count by (instance) (count by (instance, alertname) (ALERTS{alertstate="firing"}))
        eval_time: 65m
        exp_samples:
          - { labels: '{instance="sick"}', value: 9 }
