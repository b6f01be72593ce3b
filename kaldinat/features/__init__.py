"""The MFCC front end and its cepstral basis."""
