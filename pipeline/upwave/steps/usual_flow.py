"""The steps that `upwave scan --workflow` proposes, each as a line of YAML."""

STREAMER_STEPS = (
    "attenuate_noise",
    "remove_direct_wave",
    "deghost_receiver",
    "deghost_source",
    "remove_multiples",
    "designature",
)
NODE_STEPS = ("deghost_source  # With survey.wavelet, put ocean_bottom deghosting ahead of it.",)
