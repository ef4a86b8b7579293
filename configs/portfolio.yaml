# Many pairs under two error budgets, with negative controls. The counts in portfolio.csv are made up.
#
#   aemonitor check configs/portfolio.yaml
#   aemonitor replay configs/portfolio.yaml configs/portfolio.csv

feeds:
  claims: {type: files, path: claims/*.csv, every: 1h, stale_after: 45d}

notifiers:
  console: {type: log}

families:
  priority: {type: family-wise, alpha: 0.05, capacity: 5}   # 5% for any false alarm among them
  broad: {type: false-discovery, alpha: 0.05, capacity: 50}  # 5% of its signals may be false

defaults:
  feed: claims
  design: expected

watches:
  # Chosen beforehand. Each of the four pairs gets 0.01, and one share is kept for later.
  priority:
    products: [Vaccine A, Vaccine B]
    events: [myocarditis, Guillain-Barré syndrome]
    family: priority
    methods:
      primary: {type: maxsprt, horizon: 60, spending: {type: power, rho: 1}}

  # Every pair that the feed has a row for, now or later.
  screen:
    products: "*"
    events: "*"
    family: broad
    methods:
      primary: {type: bayes, normalised: true}
    negative_controls:
      events: [ankle sprain, cerumen impaction, ganglion cyst, ingrown nail, insect bite]
