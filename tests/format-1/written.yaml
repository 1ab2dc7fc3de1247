format: 1
name: Every key
description: Pinned.
time_unit: min
stations:
  a:
    servers: 2
    discipline: priority
    service: 30 s
    capacity: 9
    when_full: drop
    patience: {mean: 2, scv: 0.5}
  b: {discipline: ps, speed: [1, 1.5], service: {rate: 120/h, distribution: gamma, scv: 2}}
  c: {discipline: delay, service: {distribution: uniform, min: 1, max: 3}}
  d: {discipline: lcfs, service: {distribution: coxian, rates: [4, 2], continue: [50%]}}
  "e": {discipline: preemptive, capacity: 3, when_full: block, service: {mean: 0.2, phases: 4}}
  f: {discipline: fcfs, service: {samples: [0.1, 0.3]}}
classes:
  new:
    arrivals: {a: 0.5, b: 6 per h}
    arrival_scv: 2
    priority: 1
    routing:
      a: {b: 1/4, b@old: 0.25, exit: 50%}
  old: {service: {b: {mean: 0.1, distribution: deterministic}}}
  ring:
    population: 2
    think_time: 0.1 h
    reference: d
    routing:
      c: {d: 1}
      d: {c: 1}
  fixed:
    arrivals: 0.1
    route: ["e", f, "e"]
    service: {f: {mean: 0.2, scv: 0.5, distribution: lognormal}}
  counted:
    population: 1
    visits: {c: 2, f: 0.5}
    service: {c: {mean: 1, scv: 2, distribution: weibull}}
  summed:
    arrivals: 0.1/min
    demands:
      c: {mean: 4, scv: 0.1, distribution: pareto}
      f: {mean: 1, scv: 3, distribution: hyperexponential}
