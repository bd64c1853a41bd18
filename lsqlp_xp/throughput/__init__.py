"""The list of devices, their self-test and the benchmark, for `lsqlp-xp devices` and `bench`."""
