from hypothesis import HealthCheck, settings

# Seeded and quick. No deadline, because speed is never asserted.
settings.register_profile(
    "mcstudy",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("mcstudy")
