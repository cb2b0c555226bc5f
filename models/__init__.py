"""The Detector contract and one module for each detector."""
