"""Plants: simulators and the link to a real robot, behind one interface."""
