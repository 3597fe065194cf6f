"""The safety filter: a reference tick on Pinocchio and OSQP, and a compiled one."""
