"""The largest ellipsoid of starting states that can be proved safe, for any problem."""
