"""Internal multiples, by the Marchenko series. Its first term is the ISS attenuator."""
