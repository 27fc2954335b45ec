"""The sections of a report, each made from a fit or from an exhibit."""
