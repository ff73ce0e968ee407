import pytest
from tiny import CART, FIXED_ARM, arm, joint, link, shape, urdf

import pin_motorized as pm

TETRAHEDRON = "v 0 0 0\nv 0.1 0 0\nv 0 0.1 0\nv 0 0 0.1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
NAMED = CART.replace('"lift"', '"épaule"')


@pytest.mark.parametrize(
    "data",
    [
        NAMED.encode("utf-8-sig"),
        NAMED.encode("utf-16"),
        NAMED.encode("utf-16-be"),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>' + NAMED).encode("latin-1"),
        ('<?xml version="1.0" encoding="UTF-16"?>' + NAMED).encode(),
        NAMED.replace("\n", "\r\n").encode("cp1252"),
        ('\n<!-- a -- b -->junk\n<?xml version="1.0"?>\n' + NAMED).encode(),
        NAMED.replace("</robot>", '<drake:tag a:b="1"/><gazebo><joint name="x"/></gazebo></robot>').encode(),
        ('<!DOCTYPE robot [<!ENTITY m "30">]>' + NAMED.replace('value="30"', 'value="&m;"')).encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_robot(tmp_path, load, data):
    (tmp_path / "SAVED.URDF").write_bytes(data)
    assert pm.load(tmp_path / "SAVED.URDF").model == load(NAMED).model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE r [<!ENTITY x SYSTEM "secret.txt">]><robot name="r">&x;</robot>', 'entity "x"'),
        ('<!DOCTYPE r [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><robot name="r">&b;</robot>', 'entity "b"'),
        ("<robot>" + "<a>" * 5000, "past the limits"),
        (FIXED_ARM[:300], "not well-formed XML"),
        ("", "not well-formed XML"),
        ("<sdf/>", "not <robot>"),
        (FIXED_ARM.replace('<parent link="upper"', '<parent link="uper"'), 'Did you mean "upper"'),
        (FIXED_ARM.replace('value="2"', 'value="-2"'), 'link "turret" has a mass of -2'),
        (FIXED_ARM.replace('value="2"', 'value="nan"'), 'link "turret": <mass value="nan">'),
        (FIXED_ARM.replace('value="2"', 'value="2,5"'), "decimal points"),
        (urdf(link("base"), arm(axis="0 0 0")), 'joint "elbow" has an axis of zero length'),
        (urdf(link("base"), link("base"), arm()), 'two links named "base"'),
        (urdf(link("base"), arm(), joint("loop", "fore", "turret")), "two parents"),
        (urdf(link("a", 0), link("b", 0), joint("j", "a", "b")), "no inertia at all"),
        (urdf(link("a"), link("b", 0), joint("j", "a", "b")), 'no link of the arm has a mass, from "b"'),
        (urdf(link("base"), arm(limit='lower="1" upper="-1"')), 'joint "elbow" has its lower limit above'),
        (urdf('<xacro:include filename="$(find absent)/a.xacro"/>'), 'the package "absent"'),
        (urdf('<xacro:include filename="absent.xacro"/>'), "absent.xacro"),
        (urdf('<xacro:include filename="robot.urdf"/>'), "include itself"),
        (urdf(link("${nothing}")), "nothing"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(load, text, message):
    with pytest.raises(pm.InputError, match=message):
        load(text)


def test_xacro_named_urdf_with_includes_packages_and_arguments(tmp_path, load):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "arm.xacro").write_bytes(urdf(arm()).encode("utf-16"))
    text = urdf(
        '<xacro:arg name="kg" default="1"/><xacro:include filename="$(find parts)/arm.xacro"/>',
        link("base", "${2 * $(arg kg)}"),
    )
    assert load(text).total_mass == 6
    assert load(text, xacro_args={"kg": "1.5"}).total_mass == 7


@pytest.mark.parametrize(
    ("uri", "folder", "way"),
    [
        ("meshes/part.obj", "work/robot", None),
        ("Meshes\\PART.obj", "work/robot", None),
        ("file:///home/someone/meshes/part.obj", "work/robot", None),
        ("package://robot/meshes/part.obj", "work/robot", None),
        ("file://$(find other)/meshes/part.obj", "work/other", None),
        ("package://other/meshes/part.obj", "far/deep/other", "ROS_PACKAGE_PATH"),
        ("package://other/meshes/part.obj", "far/share/other", "AMENT_PREFIX_PATH"),
        ("package://other/meshes/part.obj", "far/other", "option"),
    ],
)
def test_meshes_are_found(tmp_path, monkeypatch, uri, folder, way):
    for path, text in (
        (f"{folder}/meshes/part.obj", TETRAHEDRON),
        ("work/robot/r.urdf", urdf(link("base", 1, shape(f'<mesh filename="{uri}"/>')), arm())),
    ):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)

    def missing(**options):
        return any("meshes are missing" in note for note in pm.load(tmp_path / "work/robot/r.urdf", **options).notes)

    assert missing() == bool(way)
    if way and way != "option":
        monkeypatch.setenv(way, str(tmp_path / "far"))
    assert not missing(package_paths=[tmp_path / "far"] * (way == "option"))


def test_without_its_meshes_a_mobile_arm_still_keeps_its_tool_above_the_floor(load):
    absent = link("fore", 1, shape('<mesh filename="absent.stl"/>'))
    robot = load(CART.replace(link("fore"), absent), base=pm.Base(floor_height=-0.5))
    with pytest.raises(pm.InputError, match='"tool" and "floor" are in collision'):
        pm.plan(robot, pm.Reach([1.0, 0.0, -0.05]))


def test_a_damaged_mesh_is_named_and_does_not_stop_loading(tmp_path, load):
    (tmp_path / "bad.stl").write_bytes(b"\x01" * 50)
    robot = load(urdf(link("base", 1, shape('<mesh filename="bad.stl"/>')), arm()))
    assert any("missing or unreadable: base" in note for note in robot.notes)
