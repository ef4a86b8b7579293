database: sqlite:///aemonitor.db
http:
  listen: 127.0.0.1:0
feeds:
  weekly:
    type: files
    path: inbox/*
  reports:
    type: files
    path: reports/*
    every: 1s
    records: cases
    max_set_aside: 0.5
notifiers:
  console:
    type: log
watches:
  h1n1:
    product: H1N1 vaccine
    event: neurological symptoms
    feed: weekly
    design:
      type: controls
      ratio: 1
    methods:
      primary:
        type: maxsprt
        horizon: 260
        spending:
          type: power
          rho: 1
      flat:
        type: maxsprt
        horizon: 260
        min_events: 4
      bayes:
        type: modified-bayes
        prior:
          epsilon: 0.1
          delta: 0.55
  screen:
    product: vax
    events: '*'
    feed: weekly
    design: expected
    methods:
      primary:
        type: bayes
        normalised: true
    family: all
  reporting:
    product: vax
    event: rash
    feed: reports
    methods: &id001
      primary:
        type: maxsprt
        horizon: 200
        spending:
          type: power
          rho: 1
    design: reports
  windows:
    product: vax
    event: rash
    feed: reports
    methods: *id001
    design:
      type: controls
      risk_window:
      - 1
      - 7
      control_window:
      - 8
      - 14
heartbeat:
  every: 1d
families:
  all:
    type: false-discovery
    capacity: 4
