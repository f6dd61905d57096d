"""A user's own module, with steps that try to keep data in it."""

SEEN, COUNT = [], 0


class Notes:
    last = None

    @staticmethod
    def count():
        global COUNT
        COUNT += 1


def in_a_class(machine):
    Notes.last = machine.id


def in_a_new_attribute(machine):
    Notes.other = machine.id


def through_a_method(machine):
    Notes.count()
