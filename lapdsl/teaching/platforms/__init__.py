"""The files of Moodle and Canvas: what students hand in, and gradebooks."""
