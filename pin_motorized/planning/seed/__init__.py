"""Where the solver starts: goal poses, and a way to them. It may use `job` and `robot`, and no solver."""
