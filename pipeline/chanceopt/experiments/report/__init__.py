"""The HTML report and the snapshot, with the settings of all that is made for the paper beside its
tables.
"""
