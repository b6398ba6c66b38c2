# Prometheus alert rules. Every API process serves the same gauges, so each rule folds them into one.
groups:
  - name: lagcast
    rules:
      - alert: LagcastDown
        expr: absent(up{job="lagcast"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No API process answers /metrics. Check that one runs, and that Prometheus has a read key.

      - alert: LagcastDatabaseDown
        expr: min(lagcast_database_up) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The database does not answer. GET /ready says why.

      # An installation that never uses b2f needs no gpu worker.
      - alert: LagcastNoWorker
        expr: >-
          max by (queue) (lagcast_workers{queue="cpu"}) == 0
          or (max by (queue) (lagcast_workers) == 0 and max by (queue) (lagcast_jobs{status="queued"}) > 0)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No worker serves the {{ $labels.queue }} queue. Start `lagcast worker --queue {{ $labels.queue }}`.

      - alert: LagcastJobsFailing
        expr: max by (queue) (lagcast_jobs{status="failed"} - min_over_time(lagcast_jobs{status="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Jobs of the {{ $labels.queue }} queue were given up in the last hour. GET /jobs says why.

      - alert: LagcastJobsWaiting
        expr: max by (queue) (lagcast_oldest_queued_job_seconds) > 1800
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            A job has waited {{ $value | humanizeDuration }} in the {{ $labels.queue }} queue. Check the scheduler and
            Redis, or add workers.

      # Nine days suits a weekly vintage. Copy the rule with {signal="NAME"} for a signal that is daily or monthly.
      - alert: LagcastVintageOverdue
        expr: >-
          max by (signal) (lagcast_data_age_seconds) > 9 * 86400
          or max by (signal) (lagcast_push_age_seconds) > 9 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The signal {{ $labels.signal }} has had no new vintage for {{ $value | humanizeDuration }}. Check its pushes.

      # How far the newest cut-off is behind the newest vintage. Keep the days at twice the longest `retrain_days`.
      - alert: LagcastModelOverdue
        expr: min by (signal) (lagcast_model_age_seconds) - min by (signal) (lagcast_data_age_seconds) > 28 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Data arrives for {{ $labels.signal }}, but its model is not refitted. See GET /jobs, then POST /train.

      # These two fire for any one series among fewer than a hundred. Among thousands, a few are always odd.
      - alert: LagcastSeriesFlagged
        expr: >-
          max by (signal, code) (lagcast_series_flagged{code!="cadence"})
          > on (signal) group_left () 0.01 * max by (signal) (lagcast_series)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value }} series of {{ $labels.signal }} have the flag {{ $labels.code }}.
            GET /briefing?signal={{ $labels.signal }} says which, and why.

      # A series that has ended for good stays behind. `lagcast remove` takes it out.
      - alert: LagcastSeriesBehind
        expr: max by (signal) (lagcast_series_behind) > 0.01 * max by (signal) (lagcast_series)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value }} series of {{ $labels.signal }} are a week or more behind the others.
            GET /briefing?signal={{ $labels.signal }} says which.

      # This is news for epidemiologists, and no fault. It needs the signal's setting `thresholds`.
      - alert: LagcastGrowingAtRaisedLevel
        expr: max by (signal) (lagcast_series_at_raised_level{direction="growing"}) > 0
        labels: {severity: info}
        annotations:
          summary: >-
            {{ $value }} series of {{ $labels.signal }} are growing, and above their lowest level.
            GET /briefing?signal={{ $labels.signal }} says which.
