<scene version="2.1.0">
  <default name="riskbeam_about" value="market_town.geojson, with x = y = 0 at 54.40000&#176; N, 4.20000&#176; E: 13 buildings and 2 building parts, of which 3 begin above the ground. Heights: 9 known, 5 derived (a storey is 3.5 m), 1 assumed (12 m). Materials: 11 from tags, 4 taken as concrete." />
  <default name="riskbeam_credit" value="An imaginary town in the North Sea, drawn for riskbeam; MIT licence" />
  <default name="riskbeam_origin" value="54.4, 4.2" />
  <default name="riskbeam_projection" value="utm" />
  <bsdf type="itu-radio-material" id="mat-ground">
    <string name="type" value="concrete" />
    <float name="thickness" value="1.0" />
  </bsdf>
  <shape type="ply" id="mesh-ground_shape">
    <string name="filename" value="meshes/ground.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-ground" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_brick">
    <string name="type" value="brick" />
  </bsdf>
  <shape type="ply" id="mesh-brick_shape">
    <string name="filename" value="meshes/brick.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_brick" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_glass">
    <string name="type" value="glass" />
  </bsdf>
  <shape type="ply" id="mesh-glass_shape">
    <string name="filename" value="meshes/glass.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_glass" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_wood">
    <string name="type" value="wood" />
  </bsdf>
  <shape type="ply" id="mesh-wood_shape">
    <string name="filename" value="meshes/wood.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_wood" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_metal">
    <string name="type" value="metal" />
  </bsdf>
  <shape type="ply" id="mesh-metal_shape">
    <string name="filename" value="meshes/metal.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_metal" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_marble">
    <string name="type" value="marble" />
  </bsdf>
  <shape type="ply" id="mesh-marble_shape">
    <string name="filename" value="meshes/marble.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_marble" />
  </shape>
  <bsdf type="itu-radio-material" id="mat-itu_concrete">
    <string name="type" value="concrete" />
  </bsdf>
  <shape type="ply" id="mesh-concrete_shape">
    <string name="filename" value="meshes/concrete.ply" />
    <boolean name="face_normals" value="true" />
    <ref name="bsdf" id="mat-itu_concrete" />
  </shape>
</scene>
