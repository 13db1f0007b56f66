# Example alerts, for a scrape job named samlmd. `promtool test rules alerts.test.yaml` tests them.
groups:
  - name: samlmd
    rules:
      - alert: SamlmdDown
        expr: up{job="samlmd"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: SamlmdNotReady
        expr: samlmd_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: A feed has no usable copy, so look-ups fail. `samlmd status` says why.

      - alert: SamlmdFeedFailing
        expr: samlmd_feed_up == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.feed }} cannot be refreshed. `samlmd status` says why."

      - alert: SamlmdFeedExpiring
        expr: samlmd_feed_expiry_seconds < 2 * 86400
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.feed }} expires within two days, and its logins will then fail."

      - alert: SamlmdReloadFailed
        # A series begins at its first event, which increase() alone would miss.
        expr: |
          increase(samlmd_reloads_total{outcome="failed"}[15m]) > 0
          or (samlmd_reloads_total{outcome="failed"} > 0 unless samlmd_reloads_total offset 15m)
        labels: { severity: warning }
        annotations:
          summary: The new settings are bad, and a restart would fail. Run `samlmd config check`.

      - alert: SamlmdDnsFailing
        # Strangers can cause some failures at will. Nearly all failing points to the resolver.
        expr: |
          sum without (dnssec) (rate(samlmd_dns_lookups_total{dnssec=~"bogus|failure"}[10m]))
          / sum without (dnssec) (rate(samlmd_dns_lookups_total[10m])) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Check that dns.nameservers answer and pass DNSSEC records on, and the clock.

      - alert: SamlmdBadSignatures
        expr: rate(samlmd_lookups_total{code="bad-signature"}[10m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Documents fail verification. A pinned key has changed, or they are forged.

      - alert: SamlmdOverloaded
        expr: rate(samlmd_lookups_total{code="overloaded"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: New entities are turned away. It is a flood, or limits.lookups is too low.

      - alert: SamlmdStoreFailing
        expr: increase(samlmd_store_errors_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The store cannot be read or written. Check the disk under cache.directory.
