<!-- Hadoop's S3A with the few parts of the AWS SDK that it uses, in place of the SDK's bundle of all services. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>riff</groupId>
  <artifactId>s3a</artifactId>
  <version>1</version>
  <properties>
    <sdk>2.59.7</sdk>
    <!-- Spark has its own. -->
    <excludeGroupIds>io.netty,org.slf4j,commons-codec,commons-logging</excludeGroupIds>
  </properties>
  <dependencies>
    <dependency>
      <groupId>org.apache.hadoop</groupId><artifactId>hadoop-aws</artifactId><version>${hadoop}</version>
      <exclusions><exclusion><groupId>software.amazon.awssdk</groupId><artifactId>*</artifactId></exclusion></exclusions>
    </dependency>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>apache-client</artifactId><version>${sdk}</version></dependency>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>netty-nio-client</artifactId><version>${sdk}</version></dependency>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>s3-transfer-manager</artifactId><version>${sdk}</version></dependency>
    <dependency><groupId>software.amazon.awssdk</groupId><artifactId>sts</artifactId><version>${sdk}</version></dependency>
  </dependencies>
</project>
