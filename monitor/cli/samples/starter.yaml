# A starter config. `aemonitor check aemonitor.yaml` explains any mistake in it.
database: sqlite:///aemonitor.db

feeds:
  weekly:
    type: files
    path: inbox/*.csv
    every: 10s
    stale_after: 10d              # a notice if no new data come for this long

notifiers:
  console:
    type: log
  # safety-team:
  #   type: email
  #   host: smtp.example.org
  #   username: monitor
  #   password: ${SMTP_PASSWORD}
  #   from: monitor@example.org
  #   to: [safety@example.org]
  # tracker:
  #   type: webhook
  #   url: https://tracker.example.org/hooks/aemonitor
  #   secret: ${HOOK_SECRET}

watches:
  # inbox/h1n1.csv holds 24 weeks of the 2009-10 season, from Table 3 of Wang and Boukai (2025),
  # "Bayesian sequential analysis of adverse events with binary data".
  h1n1:
    product: H1N1 vaccine
    event: neurological symptoms
    feed: weekly
    design: {type: controls, ratio: 1}
    methods:
      # Spending puts all of alpha to use on data that come in batches.
      primary:
        type: maxsprt
        horizon: 260              # cases plus controls; `aemonitor plan` helps to choose it
        alpha: 0.05
        min_events: 4
        spending: {type: power, rho: 1}
      bayes:
        type: bayes
        prior: jeffreys
        alert: false              # computed and shown, but tells nobody
    # With no `notify: [...]`, every notifier is told.
