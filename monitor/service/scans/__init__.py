"""Scans in the service. Each is an analysis, with its marks, protocol and coverage like a watch's.

It has rounds in place of looks. A round takes in all the batches up to a clock batch at once.
"""
