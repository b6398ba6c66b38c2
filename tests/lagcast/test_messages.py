"""One message, in the terms of a URL, of Python and of a command."""

import pytest

import lagcast
from lagcast.messages import in_flags, in_python


@pytest.mark.parametrize(
    ("sent", "python", "flags"),
    [
        ("Leave out the option `as_of`.", "Leave out the keyword `as_of`.", "Leave out --as-of."),
        ("Set the option `form` to a or b.", 'Set form="a" or form="b".', "Set --form to a or b."),
        ("If not, set form=line_list.", 'If not, set form="line_list".', "If not, set --form line_list."),
        ("Set date_order=day_first.", 'Set date_order="day_first".', "Set --date-order day_first."),
        (
            "Set replace=true or snapshot=false.",
            "Set replace=True or snapshot=False.",
            "Set --replace or --no-snapshot.",
        ),
        ("Pick where=No. of it:, then.", 'Pick where={"No. of it": ""}, then.', "Pick --where 'No. of it:', then."),
        (
            'Use columns=stratum:age,stratum:"a, b".',
            'Use columns={"stratum": ["age", "a, b"]}.',
            """Use --columns 'stratum:age,stratum:"a, b"'.""",
        ),
    ],
)
def test_a_marked_option_is_spelled_as_its_reader_would_give_it(sent, python, flags):
    assert (in_python(sent), in_flags(sent)) == (python, flags)


@pytest.mark.parametrize(
    "text",
    ["Write it as in a URL: form=line_list&location=72.", "'is_open=true' is no date.", "location=ny/a.csv: No."],
)
def test_a_url_a_quoted_cell_and_a_path_are_not_taken_for_options(text):
    assert in_python(text) == in_flags(text) == text


def test_an_error_is_reworded_once_though_it_passes_through_two_functions():
    with pytest.raises(lagcast.LagcastError) as caught:
        lagcast.submission(b"date,as_of,a,b\n2025-03-01,2025-03-02,x,y\n")
    assert 'Name it with columns={"value": "NAME"}, or set form="line_list"' in caught.value.remedy
