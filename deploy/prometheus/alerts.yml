# docs/operations.md says what to do about each. The rules assume one deployment per Prometheus.
groups:
  - name: icn-manager
    rules:
      - alert: IcnNoLeader
        expr: absent(icn_manager_leader == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No manager leads, so the table follows neither demand nor failures"}

      - alert: IcnManagerDown
        expr: up{job="icn-manager"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot be scraped"}

      - alert: IcnStoreDown
        expr: icn_manager_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot use its store"}

      - alert: IcnLeaderFlapping
        expr: sum(increase(icn_manager_terms_total[30m])) > 3
        labels: {severity: warning}
        annotations: {summary: "Managers keep losing their store or their lease"}

      - alert: IcnManagerRestarting
        expr: changes(icn_manager_start_time_seconds[30m]) > 2 or changes(up{job="icn-manager"}[30m]) > 5
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} keeps restarting"}

      - alert: IcnEtcdNotCompacted
        expr: icn_manager_etcd_compaction_failing == 1 and icn_manager_leader == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "etcd is not compacted, and will fill up"}

      - alert: IcnCommitsSlow
        expr: histogram_quantile(0.99, rate(icn_manager_commit_duration_seconds_bucket[10m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Commits take over a second"}

      - alert: IcnEpochsStale
        expr: >-
          time() - icn_manager_last_epoch_timestamp_seconds > 3 * icn_manager_epoch_period_seconds
          and icn_manager_paused == 0 unless ignoring (reason) icn_manager_planning_held == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "No epoch has been stored for three periods"}

      - alert: IcnSchedulePaused
        expr: icn_manager_paused == 1
        for: 4h
        labels: {severity: warning}
        annotations: {summary: "The schedule has been paused for hours"}

      - alert: IcnPlanningHeld
        expr: icn_manager_planning_held == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Planning is held ({{ $labels.reason }}), and waits for an operator"}

      - alert: IcnDemandUnserved
        expr: icn_manager_unserved_demand_ratio > 0.05
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "No plan can serve {{ $value | humanizePercentage }} of the demand"}

      - alert: IcnRouterWentBack
        expr: icn_manager_routers_went_back > 0
        labels: {severity: warning}
        annotations: {summary: "A router was restored from a snapshot or cloned"}

      - alert: IcnRoutersSilent
        expr: icn_manager_routers_missing > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $value }} routers are silent"}

      - alert: IcnRolloutStuck
        expr: icn_manager_routers_in_sync < icn_manager_routers_connected
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Connected routers do not take the table"}

      - alert: IcnFillBehind
        expr: icn_manager_replicas_held < 0.8 * icn_manager_replicas_assigned
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "Over a fifth of the replicas are not fetched"}

      - alert: IcnForecastOff
        expr: icn_manager_realised_cost > 1.5 * icn_manager_predicted_cost
        for: 1h
        labels: {severity: info}
        annotations: {summary: "In the model, requests cost half as much again as their forecast"}

      - alert: IcnReportsRefused
        expr: rate(icn_manager_reports_total{result="refused"}[10m]) > 0 and ignoring (result) icn_manager_leader == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Reports keep being refused"}

      - alert: IcnCertificateExpiring
        expr: icn_manager_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.instance }} expires within two weeks"}

      - alert: IcnCredentialExpiring
        expr: icn_manager_credential_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The credential of a router or an operator expires within two weeks"}

      - alert: IcnCallersRefused
        expr: rate(icn_manager_access_refusals_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} keeps refusing callers"}

      - alert: IcnClockJumped
        expr: abs(icn_manager_clock_offset_seconds) > 10
        labels: {severity: warning}
        annotations: {summary: "The clock of {{ $labels.instance }} has jumped"}

      - alert: IcnAgentDown
        expr: up{job="icn-agent"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot be scraped"}

      - alert: IcnAgentRestarting
        expr: changes(icn_agent_start_time_seconds[30m]) > 2 or changes(up{job="icn-agent"}[30m]) > 5
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} keeps restarting"}

      - alert: IcnAgentCutOff
        expr: icn_agent_manager_connected == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} serves from an old table"}

      - alert: IcnForwarderDown
        expr: icn_agent_forwarder_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has lost its forwarder"}

      - alert: IcnForwarderProblem
        expr: icn_agent_forwarder_problem == 1 and icn_agent_forwarder_connected == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is bypassed or hindered by its forwarder"}
