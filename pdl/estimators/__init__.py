"""The interface of an estimator as the filter uses it, and what a controller records of one."""
