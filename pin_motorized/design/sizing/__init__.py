"""What each joint needs, by stock Pinocchio, and which actuators can give it. It uses no kernel of the solver."""
