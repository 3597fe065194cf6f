from pathlib import Path
from xml.etree.ElementTree import canonicalize

import pytest
from robots import ARM, HAND, TABLE, guarded

from pdl import InputError
from pdl.systems.base import system_for
from pdl.urdf.collision import Collisions
from pdl.urdf.files import robot_files
from pdl.urdf.reading import clean_urdf, read_urdf

HEAD = '<robot name="arm" xmlns:xacro="http://www.ros.org/wiki/xacro">'
TOP = Path("src/cell/urdf/cell.urdf.xacro")


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.fixture(autouse=True)
def _vendors_packages():
    body = ARM[ARM.index('<robot name="arm">') :].replace('<robot name="arm">', HEAD)
    body = body.replace('value="2.0"', 'value="${2 * masses.half}"')
    write("opt/vendor/arm.xacro", body.replace(HAND, '<mesh filename="$(find vendor)/a.stl"/>'))
    write("opt/vendor/a.stl", "")
    write("opt/vendor/masses.yaml", "half: 1.0")
    write(
        TOP.with_name("masses.xacro"),
        f"""{HEAD}<xacro:arg name="file" default="$(find vendor)/masses.yaml"/>
        <xacro:property name="file" value="$(arg file)"/>
        <xacro:property name="masses" value="${{xacro.load_yaml(file)}}"/></robot>""",
    )
    includes = ("masses.xacro", "$(find vendor)/arm.xacro")
    write(TOP, HEAD + "".join(f'<xacro:include filename="{n}"/>' for n in includes) + "</robot>")


def test_a_xacro_file_is_the_urdf_that_it_stands_for():
    assert canonicalize(read_urdf(TOP, ["opt"])) == canonicalize(clean_urdf(ARM, "arm"))
    assert Collisions(TOP, ["opt"]).parts("hand")[0].file == Path("opt/vendor/a.stl")


def test_all_that_it_includes_is_an_input_and_so_are_the_meshes_in_use():
    included = {str(TOP), "src/cell/urdf/masses.xacro", "opt/vendor/masses.yaml"}
    included.add("opt/vendor/arm.xacro")
    assert set(robot_files(str(TOP), None, ["opt"], ())) == included
    every = robot_files(str(TOP), "a.srdf", ["opt"], None)
    assert set(every) == included | {"opt/vendor/a.stl", "a.srdf"}


def test_its_faults_are_named(capfd):
    with pytest.raises(InputError, match=r"package `vendor` is not found.*robot.packages"):
        read_urdf(TOP)
    write("opt/vendor/masses.yaml", "whole: 2.0")
    with pytest.raises(InputError, match=r"cell.urdf.xacro: xacro fails in .*arm.xacro: .*half"):
        read_urdf(TOP, ["opt"])
    assert capfd.readouterr().err == ""


def test_files_beside_the_workspace_are_named_from_it_even_through_a_link(monkeypatch):
    write("opt/vendor/urdf/arm.urdf", ARM.replace(HAND, '<mesh filename="../a.stl"/>'))
    Path("lab").mkdir()
    Path("linked").symlink_to("opt/vendor/urdf")
    monkeypatch.chdir("lab")
    assert "../opt/vendor/arm.xacro" in robot_files(f"../{TOP}", None, ["../opt"], ())
    assert robot_files("../linked/arm.urdf", None, [], None)[1:] == ["../opt/vendor/a.stl"]


def test_only_a_tag_or_a_number_makes_a_file_xacro():
    plain = ARM.replace('<robot name="arm">', HEAD)
    write("plain.urdf", plain.replace(HAND, '<mesh filename="$(find absent)/a.stl"/>'))
    assert read_urdf(Path("plain.urdf")) == clean_urdf(ARM, "arm")
    write("sum.urdf", plain.replace('value="2.0"', 'value="${1.5 + 1}"'))
    assert '<mass value="2.5" />' in read_urdf(Path("sum.urdf"))


VENDOR = "src/Vendor_ROS2/descriptions/arms"


def vendor_robot(urdf="package://vendor_arms/urdf/arm.urdf.xacro", **robot):
    """As vendors publish: the name is used before it is declared, and the default type is none."""
    body = ARM[ARM.index('<robot name="arm">') :].replace('<robot name="arm">', HEAD)
    write(f"{VENDOR}/package.xml", "<package><name>vendor_arms</name></package>")
    write(f"{VENDOR}/urdf/body.xacro", body.replace('value="2.0"', 'value="${masses.link}"'))
    write(f"{VENDOR}/config/heavy.yaml", "link: 7.0")
    write(
        f"{VENDOR}/urdf/arm.urdf.xacro",
        HEAD.replace('"arm"', '"$(arg name)"')
        + """<xacro:arg name="name" default="bot"/><xacro:arg name="type" default="none"/>
        <xacro:arg name="camera" default="true"/>
        <xacro:property name="file" value="$(find vendor_arms)/config/$(arg type).yaml"/>
        <xacro:property name="masses" value="${xacro.load_yaml(file)}"/>
        <xacro:include filename="body.xacro"/>
        <xacro:if value="$(arg camera)"><link name="camera"/><joint name="mount" type="fixed">
        <parent link="hand"/><child link="camera"/></joint></xacro:if></robot>""",
    )
    return guarded([TABLE], urdf=urdf, packages=["src"], **robot)


def test_a_vendors_file_loads_as_published_with_its_arguments():
    params = vendor_robot(xacro_args={"type": "heavy", "camera": False})
    urdf = system_for(params).description["urdf"]
    assert '<robot name="bot">' in urdf and '<mass value="7.0" />' in urdf and "camera" not in urdf
    assert {f"{VENDOR}/config/heavy.yaml", f"{VENDOR}/package.xml"} <= set(params.files())


def test_a_default_counts_before_its_declaration_in_an_included_file_too():
    write("arm.urdf", ARM)
    named = HEAD.replace('"arm"', '"$(arg name)"') + '<xacro:arg name="name" default="bot"/>'
    write("inner.xacro", f'{named}<xacro:include filename="arm.urdf"/></robot>')
    write("outer.xacro", f'{HEAD}<xacro:include filename="inner.xacro"/></robot>')
    for file in ("inner.xacro", "outer.xacro"):
        assert system_for(guarded([TABLE], urdf=file)).model.nq == 4


def test_a_missing_or_misspelt_argument_is_named():
    with pytest.raises(InputError, match=r"none.yaml.*robot.xacro_args.*declares name, type"):
        system_for(vendor_robot())
    with pytest.raises(InputError, match=r"xacro_args: .* no argument `camra`.*`camera`"):
        system_for(vendor_robot(xacro_args={"type": "heavy", "camra": False}))
    with pytest.raises(InputError, match=r"xacro_args: .*arm.urdf has no argument `type`"):
        system_for(guarded([TABLE], xacro_args={"type": "heavy"}))


@pytest.mark.parametrize("folder", ["Clone", "clone/robots/parts_v2", "parts/parts"])
def test_a_package_is_found_by_its_manifest_at_any_depth(folder):
    write(f"deep/{folder}/package.xml", "<package><name>parts</name></package>")
    write(f"deep/{folder}/arm.urdf", ARM)
    write("deep/Build/COLCON_IGNORE", "")
    write("deep/Build/parts/package.xml", "<package><name>parts</name></package>")
    Path("deep/loop").symlink_to(".")
    write("cell.xacro", f'{HEAD}<xacro:include filename="$(find parts)/arm.urdf"/></robot>')
    assert system_for(guarded([TABLE], urdf="cell.xacro", packages=["deep"])).model.nq == 4
