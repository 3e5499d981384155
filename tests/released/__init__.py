"""Programs written against released versions. They must pass unchanged: add files here, and edit none."""
