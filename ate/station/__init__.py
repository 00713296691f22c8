"""The operator's page.

`state` is what it shows, `lot_controller` runs the lot, `access_policy` says who may connect, and `web` serves it.
"""
