import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.URL;
import java.net.URLClassLoader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.time.LocalDateTime;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.jar.JarFile;
import java.util.stream.Stream;
import java.util.zip.CRC32;
import java.util.zip.ZipEntry;
import java.util.zip.ZipOutputStream;
import javax.tools.ToolProvider;

/**
 * Compiles {@code src} to {@code ambienttalk.jar}: run {@code java Build.java} in this folder. With
 * {@code --check}, it writes nothing, and fails unless the jar is what the sources compile to.
 *
 * <p>The VM defines the classes straight from the jar's bytes. So the entries are not compressed,
 * and each class comes after its supertypes.
 */
public final class Build {
    private static final Path JAR = Path.of("ambienttalk.jar");
    /** The version of the agreement between these classes and the VM. */
    private static final int FORMAT = 1;
    private static final LocalDateTime ENTRY_TIME = LocalDateTime.of(2000, 1, 1, 0, 0);

    private Build() {}

    public static void main(String[] arguments) throws Exception {
        Path scratch = Files.createTempDirectory("classes");
        String problem = null;
        try {
            Path fresh = Files.write(scratch.resolve("fresh.jar"), build(scratch));
            if (List.of(arguments).contains("--check")) {
                problem = difference(JAR, fresh);
            } else {
                Files.write(JAR, Files.readAllBytes(fresh));
            }
        } finally {
            try (Stream<Path> paths = Files.walk(scratch)) {
                for (Path path : paths.sorted((a, b) -> b.compareTo(a)).toList()) Files.delete(path);
            }
        }
        if (problem != null) {
            System.err.println(JAR + " is out of date, since " + problem + ". Run `java Build.java`.");
            System.exit(1);
        }
    }

    private static byte[] build(Path classes) throws Exception {
        List<String> command = new ArrayList<>(List.of("--release", "17", "-Xlint:all", "-Werror"));
        // Without this, the first `+` on strings costs a program tens of milliseconds.
        command.add("-XDstringConcat=inline");
        command.addAll(List.of("-encoding", "UTF-8", "-proc:none", "-d", classes.toString()));
        MessageDigest digest = MessageDigest.getInstance("SHA-256");
        for (String name : files(Path.of("src"), ".java")) {
            Path source = Path.of("src", name);
            command.add(source.toString());
            digest.update((name + "\n" + Files.readString(source).replace("\r", "")).getBytes(StandardCharsets.UTF_8));
        }
        if (ToolProvider.getSystemJavaCompiler().run(null, null, null, command.toArray(String[]::new)) != 0) {
            throw new IllegalStateException("the sources do not compile");
        }
        String manifest = String.join("\r\n",
                "Manifest-Version: 1.0",
                "Bridge-Format: " + FORMAT,
                "Build-Jdk: " + Runtime.version(),
                "Source: " + HexFormat.of().formatHex(digest.digest()), "", "");

        ByteArrayOutputStream bytes = new ByteArrayOutputStream();
        try (ZipOutputStream jar = new ZipOutputStream(bytes); URLClassLoader loader = loaderOf(classes)) {
            store(jar, JarFile.MANIFEST_NAME, manifest.getBytes(StandardCharsets.UTF_8));
            Set<Class<?>> ordered = new LinkedHashSet<>();
            for (String file : files(classes, ".class")) addAfterSupertypes(load(loader, file), ordered);
            for (Class<?> type : ordered) {
                String file = type.getName().replace('.', '/') + ".class";
                store(jar, file, Files.readAllBytes(classes.resolve(file)));
            }
        }
        return bytes.toByteArray();
    }

    private static void addAfterSupertypes(Class<?> type, Set<Class<?>> ordered) {
        if (type == null || type.getModule().isNamed()) return;
        addAfterSupertypes(type.getSuperclass(), ordered);
        for (Class<?> parent : type.getInterfaces()) addAfterSupertypes(parent, ordered);
        ordered.add(type);
    }

    private static void store(ZipOutputStream jar, String name, byte[] contents) throws IOException {
        CRC32 checksum = new CRC32();
        checksum.update(contents);
        ZipEntry entry = new ZipEntry(name);
        entry.setMethod(ZipEntry.STORED);
        entry.setSize(contents.length);
        entry.setCrc(checksum.getValue());
        entry.setTimeLocal(ENTRY_TIME);
        jar.putNextEntry(entry);
        jar.write(contents);
    }

    /**
     * How two jars differ, or null. Another JDK may compile to other bytes, so its jar need only come
     * from the same sources and declare the same things.
     */
    private static String difference(Path committed, Path fresh) throws Exception {
        if (!attribute(committed, "Source").equals(attribute(fresh, "Source"))) return "the sources have changed";
        if (attribute(committed, "Build-Jdk").equals(attribute(fresh, "Build-Jdk"))) {
            return Files.mismatch(committed, fresh) < 0 ? null : "this JDK compiles them to other bytes";
        }
        return declarations(committed).equals(declarations(fresh)) ? null : "it declares other members";
    }

    private static String attribute(Path path, String name) throws IOException {
        try (JarFile jar = new JarFile(path.toFile())) {
            return String.valueOf(jar.getManifest().getMainAttributes().getValue(name));
        }
    }

    /** The classes of a jar and their members, less those that a compiler invents. */
    private static Set<String> declarations(Path path) throws Exception {
        Set<String> declarations = new TreeSet<>();
        try (JarFile jar = new JarFile(path.toFile()); URLClassLoader loader = loaderOf(path)) {
            for (String file : jar.stream().map(ZipEntry::getName).filter(name -> name.endsWith(".class")).toList()) {
                Class<?> type = load(loader, file);
                declarations.add(type.getName());
                Stream.of(type.getDeclaredFields(), type.getDeclaredConstructors(), type.getDeclaredMethods())
                        .flatMap(Arrays::stream)
                        .filter(member -> !member.isSynthetic())
                        .forEach(member -> declarations.add(member.toString()));
            }
        }
        return declarations;
    }

    private static URLClassLoader loaderOf(Path path) throws IOException {
        return new URLClassLoader(new URL[] {path.toUri().toURL()}, null);
    }

    private static Class<?> load(ClassLoader loader, String file) throws ClassNotFoundException {
        return Class.forName(file.replace(".class", "").replace('/', '.'), false, loader);
    }

    /** The paths below {@code folder} that end in {@code suffix}, in order and with {@code /}. */
    private static List<String> files(Path folder, String suffix) throws IOException {
        try (Stream<Path> paths = Files.walk(folder)) {
            return paths.map(path -> folder.relativize(path).toString().replace('\\', '/'))
                    .filter(name -> name.endsWith(suffix))
                    .sorted()
                    .toList();
        }
    }
}
