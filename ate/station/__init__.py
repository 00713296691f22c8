"""The operator's page.

`state` is what it shows of the lot, and `single_sockets` or `trays` adds the sites, each chip on one of the `cards`.
`counts` keeps the yields. `lot_controller` runs the lot, `access_policy` says who may connect, and `web` serves it.
"""
