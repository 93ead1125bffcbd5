from hypothesis import Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=15,
    phases=[Phase.generate],  # shrinking would compile a function per attempt
)
settings.load_profile("seeded")
