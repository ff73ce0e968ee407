"""From tasks to the motors that do them."""
