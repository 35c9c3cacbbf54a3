"""An exercise: its file, its data for one student, and a student's work on it."""
