"""The supervisor on a turbine's standard sensors: sensor checks, the estimator, arming, the permit and the latch."""
