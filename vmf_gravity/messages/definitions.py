"""The message types that are written or decoded: their fields, definition texts and hashes.

apt has no library that knows these without a ROS install. Tests hold them against rosbags.
"""

import hashlib
import json
import re

_MARKER_KINDS = (
    "ARROW CUBE SPHERE CYLINDER LINE_STRIP LINE_LIST CUBE_LIST SPHERE_LIST POINTS "
    "TEXT_VIEW_FACING MESH_RESOURCE TRIANGLE_LIST"
)
_MARKER_CONSTANTS = {name: value for value, name in enumerate(_MARKER_KINDS.split())}
_MARKER_CONSTANTS |= {"ADD": 0, "MODIFY": 0, "DELETE": 2, "DELETEALL": 3}
_SINCE_HUMBLE = {"texture_resource", "texture", "uv_coordinates", "mesh_file"}  # Marker's fields.
_TYPES = {  # A field names a nested type without its package.
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "builtin_interfaces/Duration": "int32 sec, uint32 nanosec",
    "std_msgs/Header": "Time stamp, string frame_id",
    "std_msgs/ColorRGBA": "float32 r, float32 g, float32 b, float32 a",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Vector3": "float64 x, float64 y, float64 z",
    "geometry_msgs/Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "geometry_msgs/Pose": "Point position, Quaternion orientation",
    "geometry_msgs/Vector3Stamped": "Header header, Vector3 vector",
    "geometry_msgs/Accel": "Vector3 linear, Vector3 angular",
    "geometry_msgs/AccelWithCovariance": "Accel accel, float64[36] covariance",
    "geometry_msgs/AccelWithCovarianceStamped": "Header header, AccelWithCovariance accel",
    "geometry_msgs/Transform": "Vector3 translation, Quaternion rotation",
    "geometry_msgs/TransformStamped": "Header header, string child_frame_id, Transform transform",
    "geometry_msgs/Twist": "Vector3 linear, Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "Twist twist, float64[36] covariance",
    "geometry_msgs/PoseWithCovariance": "Pose pose, float64[36] covariance",
    "nav_msgs/Odometry": (
        "Header header, string child_frame_id, PoseWithCovariance pose, TwistWithCovariance twist"
    ),
    "tf2_msgs/TFMessage": "TransformStamped[] transforms",
    "sensor_msgs/Imu": (
        "Header header, Quaternion orientation, float64[9] orientation_covariance, "
        "Vector3 angular_velocity, float64[9] angular_velocity_covariance, "
        "Vector3 linear_acceleration, float64[9] linear_acceleration_covariance"
    ),
    "sensor_msgs/MagneticField": (
        "Header header, Vector3 magnetic_field, float64[9] magnetic_field_covariance"
    ),
    "sensor_msgs/CompressedImage": "Header header, string format, uint8[] data",
    "visualization_msgs/UVCoordinate": "float32 u, float32 v",
    "visualization_msgs/MeshFile": "string filename, uint8[] data",
    "visualization_msgs/MarkerArray": "Marker[] markers",
    "visualization_msgs/Marker": (
        "Header header, string ns, int32 id, int32 type, int32 action, Pose pose, Vector3 scale, "
        "ColorRGBA color, Duration lifetime, bool frame_locked, Point[] points, "
        "ColorRGBA[] colors, string texture_resource, CompressedImage texture, "
        "UVCoordinate[] uv_coordinates, string text, string mesh_resource, MeshFile mesh_file, "
        "bool mesh_use_embedded_materials"
    ),
}
_FULL_NAMES = {name.partition("/")[2]: name for name in _TYPES}
_ROS1_PRIMITIVES = {"builtin_interfaces/Time": "time", "builtin_interfaces/Duration": "duration"}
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
        self.fields: dict[str, list[tuple[str, str]]] = {}  # The type and name of each field.
        for name, text in _TYPES.items():
            fields = re.sub(r"[A-Z]\w+", lambda short: _FULL_NAMES[short[0]], text).split(", ")
            self.fields[name] = [(kind, x) for kind, x in map(str.split, fields) if x not in absent]
        if ros1:
            self.fields["std_msgs/Header"].insert(0, ("uint32", "seq"))

    def _nested(self, kind: str) -> bool:
        return kind in self.fields and not (self.ros1 and kind in _ROS1_PRIMITIVES)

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
            lines.append(f"{_ROS1_PRIMITIVES.get(kind, kind) if self.ros1 else kind} {field}")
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
        own, *used = map(self._description, [name, *sorted(self._used_by(name))])
        whole = {"type_description": own, "referenced_type_descriptions": used}
        return "RIHS01_" + hashlib.sha256(json.dumps(whole).encode()).hexdigest()
