"""What came of a run. Results flow up through the folders:

records -> storage -> analysis (one data set) -> html -> exports
"""
