"""Reading JSIMgraph and JSIMwiz models.

`file` and `nodes` hold what is written, and `routers`, `forks` and `regions` say what it means.
`graph` and `traffic` follow the jobs, and `stops` leaves out what takes no time. `stations` and
`classes` write the keys. `reader` runs all these in turn.
"""
