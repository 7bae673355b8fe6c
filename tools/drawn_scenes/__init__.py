"""Pictures whose masks are known by construction, to teach the shipped box prior."""
