"""The search behind `safety.sos`: proofs and witnesses for one inequality on one set."""
