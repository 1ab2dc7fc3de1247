# The keys of format 1 for targets, stress and staffing. This file must open, unchanged, in every release.
load: 2
targets: [api.p99 <= 150 ms]
stations:
  app:
    replicas: 6
    unavailable: 1/3
    cost: 60
    servers: 50
    cores: 2
    service: 6 ms
    autoscale: {utilization: 70%, min: 3, max: 12, every: 15 s, delay: 60 s, cooldown: 5 min}
    calls: [{do: gpu, timeout: {after: 100 ms, cancel: true}, retry: {attempts: 2, budget: 10%}}]
  gpu: {servers: 8, service: 10 ms, speed: {contention: 2%, coherency: 0.001}}
  desk: {service: 5 min, balk: [0, 25%, 100%]}
  mill: {service: 5 min, setup: {calls: 1 min}}
classes:
  api:
    arrivals: 10/s
    timeout: 1 s
    retry: {attempts: 3, after: 1 s, backoff: 2}
    backlog: 9
    capacity: {app: 40}
    route: [{parallel: [app, gpu], wait_for: 1, cancel: true}]
  calls: {arrivals: 3/h, patience: 2 min, wait_target: {desk: 20 s}, route: [{first_free: [desk, mill]}]}
