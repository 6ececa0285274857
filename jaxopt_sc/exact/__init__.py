"""A thin sparse LP and MILP layer on HiGHS."""
