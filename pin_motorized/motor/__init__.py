"""Motors: geometry or datasheet to electrical and inertial values, envelope, loss and heat. It knows no robot."""
