# The config that compose.yaml mounts. Replace the notifier and the watch with your own.
http:
  public_url: http://127.0.0.1:8642   # the address in alerts
  tokens:
    team: {token: "${READ_TOKEN}", rights: [read]}

feeds:
  clinics:
    type: push
    token: ${CLINICS_TOKEN}
    stale_after: 10d

notifiers:
  console: {type: log}

watches:
  h1n1:
    product: H1N1 vaccine
    event: neurological symptoms
    feed: clinics
    design: {type: controls, ratio: 1}
    methods:
      primary: {type: maxsprt, horizon: 260, min_events: 4, spending: {type: power, rho: 1}}
