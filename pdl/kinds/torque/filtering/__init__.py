"""The torque filter: a reference on Pinocchio and OSQP, and its twin in C."""
