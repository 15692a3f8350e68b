"""The fields of the message types that are written or decoded, and how ROS names a type's layout.

apt has no library that knows these without a ROS install. Tests hold them against rosbags.
"""

from __future__ import annotations

import hashlib
import json

Field = tuple[str, str]  # Its type, with any brackets, and its name.

_XYZ = "float64 x, float64 y, float64 z"
_HEADER = "std_msgs/Header header"
_MARKER_KINDS = (
    "ARROW CUBE SPHERE CYLINDER LINE_STRIP LINE_LIST CUBE_LIST SPHERE_LIST POINTS "
    "TEXT_VIEW_FACING MESH_RESOURCE TRIANGLE_LIST"
)
_MARKER_CONSTANTS = {name: value for value, name in enumerate(_MARKER_KINDS.split())}
_MARKER_CONSTANTS |= {"ADD": 0, "MODIFY": 0, "DELETE": 2, "DELETEALL": 3}
_SINCE_HUMBLE = {"texture_resource", "texture", "uv_coordinates", "mesh_file"}
_TYPES = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "std_msgs/ColorRGBA": "float32 r, float32 g, float32 b, float32 a",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": f"{_XYZ}, float64 w",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/Vector3Stamped": f"{_HEADER}, geometry_msgs/Vector3 vector",
    "geometry_msgs/Accel": "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular",
    "geometry_msgs/AccelWithCovariance": "geometry_msgs/Accel accel, float64[36] covariance",
    "geometry_msgs/AccelWithCovarianceStamped": (
        f"{_HEADER}, geometry_msgs/AccelWithCovariance accel"
    ),
    "geometry_msgs/Transform": (
        "geometry_msgs/Vector3 translation, geometry_msgs/Quaternion rotation"
    ),
    "geometry_msgs/TransformStamped": (
        f"{_HEADER}, string child_frame_id, geometry_msgs/Transform transform"
    ),
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist, float64[36] covariance",
    "geometry_msgs/PoseWithCovariance": "geometry_msgs/Pose pose, float64[36] covariance",
    "nav_msgs/Odometry": (
        f"{_HEADER}, string child_frame_id, geometry_msgs/PoseWithCovariance pose, "
        "geometry_msgs/TwistWithCovariance twist"
    ),
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "sensor_msgs/Imu": (
        f"{_HEADER}, geometry_msgs/Quaternion orientation, float64[9] orientation_covariance, "
        "geometry_msgs/Vector3 angular_velocity, float64[9] angular_velocity_covariance, "
        "geometry_msgs/Vector3 linear_acceleration, float64[9] linear_acceleration_covariance"
    ),
    "sensor_msgs/MagneticField": (
        f"{_HEADER}, geometry_msgs/Vector3 magnetic_field, float64[9] magnetic_field_covariance"
    ),
    "sensor_msgs/CompressedImage": f"{_HEADER}, string format, uint8[] data",
    "visualization_msgs/UVCoordinate": "float32 u, float32 v",
    "visualization_msgs/MeshFile": "string filename, uint8[] data",
    "visualization_msgs/MarkerArray": "visualization_msgs/Marker[] markers",
    "visualization_msgs/Marker": (
        f"{_HEADER}, string ns, int32 id, int32 type, int32 action, geometry_msgs/Pose pose, "
        "geometry_msgs/Vector3 scale, std_msgs/ColorRGBA color, "
        "builtin_interfaces/Duration lifetime, bool frame_locked, geometry_msgs/Point[] points, "
        "std_msgs/ColorRGBA[] colors, string texture_resource, "
        "sensor_msgs/CompressedImage texture, "
        "visualization_msgs/UVCoordinate[] uv_coordinates, string text, string mesh_resource, "
        "visualization_msgs/MeshFile mesh_file, bool mesh_use_embedded_materials"
    ),
}
_OF_ROS1 = {"builtin_interfaces/Time": "time", "builtin_interfaces/Duration": "duration"}
# The numbers of type_description_interfaces/FieldType.
_TYPE_IDS = {
    "uint8": 3,
    "int32": 6,
    "uint32": 7,
    "float32": 10,
    "float64": 11,
    "bool": 15,
    "string": 17,
}
_NESTED, _ARRAY, _SEQUENCE = 1, 48, 144


def element(kind: str) -> tuple[str, str | None]:
    """A field's type without brackets, and what stands between them, if it has any."""
    name, bracket, size = kind.partition("[")
    return name, size[:-1] if bracket else None


class Definitions:
    """The types of ROS 1, or of ROS 2 since Humble. Names have no /msg/ in them."""

    def __init__(self, *, ros1: bool) -> None:
        self.ros1 = ros1
        absent = _SINCE_HUMBLE if ros1 else set()
        self.fields: dict[str, list[Field]] = {
            name: [
                (kind, field)
                for kind, field in map(str.split, text.split(", "))
                if field not in absent
            ]
            for name, text in _TYPES.items()
        }
        if ros1:
            self.fields["std_msgs/Header"].insert(0, ("uint32", "seq"))

    def _nested(self, kind: str) -> bool:
        return kind in self.fields and not (self.ros1 and kind in _OF_ROS1)

    def _used_by(self, name: str) -> list[str]:
        parts = filter(self._nested, (element(kind)[0] for kind, _ in self.fields[name]))
        return list(dict.fromkeys(used for part in parts for used in [part, *self._used_by(part)]))

    def _lines(self, name: str, *, hashed: bool = False) -> str:
        constants = _MARKER_CONSTANTS if name == "visualization_msgs/Marker" else {}
        width = "uint8" if self.ros1 else "int32"
        lines = [f"{width} {constant}={value}" for constant, value in constants.items()]
        for kind, field in self.fields[name]:
            if hashed and self._nested(element(kind)[0]):
                kind = self.digest(element(kind)[0])
            lines.append(f"{_OF_ROS1.get(kind, kind) if self.ros1 else kind} {field}")
        return "\n".join(lines)

    def text(self, name: str) -> str:
        """The definition as a bag stores it, followed by those that it uses."""
        used = (f"{'=' * 80}\nMSG: {part}\n{self._lines(part)}\n" for part in self._used_by(name))
        return self._lines(name) + "\n" + "".join(used)

    def _description(self, name: str) -> dict[str, object]:
        fields = []
        for kind, field in self.fields[name]:
            base, size = element(kind)
            container = 0 if size is None else _ARRAY if size else _SEQUENCE
            described = {
                "type_id": _TYPE_IDS.get(base, _NESTED) + container,
                "capacity": int(size or 0),
                "string_capacity": 0,
                "nested_type_name": base.replace("/", "/msg/") if self._nested(base) else "",
            }
            fields.append({"name": field, "type": described})
        return {"type_name": name.replace("/", "/msg/"), "fields": fields}

    def digest(self, name: str) -> str:
        """ROS 1's MD5 sum, or ROS 2's type hash (REP 2016)."""
        if self.ros1:
            text = self._lines(name, hashed=True)
            return hashlib.md5(text.encode(), usedforsecurity=False).hexdigest()
        whole = {
            "type_description": self._description(name),
            "referenced_type_descriptions": list(
                map(self._description, sorted(self._used_by(name)))
            ),
        }
        return "RIHS01_" + hashlib.sha256(json.dumps(whole).encode()).hexdigest()
